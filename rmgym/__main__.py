from rmgym.cli import main

main()
