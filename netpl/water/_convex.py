def minimise_content(hydraulics, run, polish):
    return False
