def automatic_model(known, method):
    raise NotImplementedError
