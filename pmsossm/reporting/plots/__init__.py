"""The report's figures. Only this folder imports matplotlib."""
