"""Files of any kind: atomic storage with format versions, run folders, and text in any encoding."""
