"""What a second visit says about response error."""
