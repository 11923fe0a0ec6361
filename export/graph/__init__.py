"""The graph that stands between PyTorch and the back ends: its types, its capture and its passes."""
