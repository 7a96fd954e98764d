"""An accelerator for graphs, which makes its attempts in blocks: from lists, or by table."""
