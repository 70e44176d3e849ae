from cbopt.cli import main

main(prog_name="cbopt")
