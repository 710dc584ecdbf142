from stagetune.cli import main

main()
