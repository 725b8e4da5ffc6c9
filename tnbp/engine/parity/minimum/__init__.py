"""The compiled solver behind MapDecoder. docs/map.md explains the method and the proof."""
