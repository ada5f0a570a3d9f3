from epimedia.cli import main

main()
