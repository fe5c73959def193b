"""The Study dock: working through a folder of cases."""
