from elastodyn.cli import main

raise SystemExit(main())
