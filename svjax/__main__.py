from svjax.cli import main

main()
