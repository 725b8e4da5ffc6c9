import subprocess
import sys
from pathlib import Path

PROGRAM = """
import sys
sys.modules["pymetis"] = None
from contraction_orders import optimize

ring = [(i, (i + 1) % 40) for i in range(40)], (), dict.fromkeys(range(40), 3)
print(optimize(*ring, trials=0).flops, optimize(*ring, method="greedy", seconds=0.01).flops)
try:
    optimize(*ring, method="dissection")
except ValueError as error:
    print(error)
"""


def test_the_planner_works_without_pymetis():
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=root, text=True)
    flops, refusal = printed.splitlines()
    assert flops.split() == [str(38 * 3**3 + 3**2)] * 2
    assert "needs the package pymetis" in refusal
