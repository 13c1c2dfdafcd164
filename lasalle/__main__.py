from lasalle.cli import main

main()
