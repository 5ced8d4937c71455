"""`swaywatch collect`: polls the inventory's radios by SNMP."""
