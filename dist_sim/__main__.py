from dist_sim.cli.main import command

if __name__ == "__main__":
    command("python -m dist_sim")
