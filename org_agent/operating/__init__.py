"""An agent from window to window: its policy, what was driven, and its claim."""
