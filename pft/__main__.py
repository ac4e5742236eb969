from pft.cli import main

main()
