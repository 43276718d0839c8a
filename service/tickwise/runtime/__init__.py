"""Starting and stopping processes: the servers, their logs, and the embedded Valkey."""
