"""Old pickles name a module in here. The code is in ``tailaccessor.backends``."""
