"""The Filter dock."""
