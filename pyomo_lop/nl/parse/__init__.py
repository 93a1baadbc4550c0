"""From the bytes of a .nl file to an NlFile: header, then records, then segments and trees."""
