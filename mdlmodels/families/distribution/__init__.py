"""Any distribution that scipy describes."""
