from bddg_cli import main

raise SystemExit(main())
