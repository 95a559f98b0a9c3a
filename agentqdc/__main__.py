from agentqdc.cli import main

main()
