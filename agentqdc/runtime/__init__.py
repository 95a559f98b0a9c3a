"""Clock, tasks, mailboxes, transport, peer synchronisation and trace. Knows no physics."""
