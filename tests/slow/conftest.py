def pytest_configure(config):
    config.addinivalue_line("markers", "debian13: a test of in_guest.py that both guests run")
