// Package sandbox runs throwaway servers on the loopback interface, for the demo, the tests and the
// benchmarks: PostgreSQL, PgBouncer, an in-process Kafka broker, Apache Kafka, a schema registry, and
// a proxy that injects faults.
//
// Each server with files has a workspace: a temporary folder, and a guard process that holds the reading end
// of a pipe. However the owner ends, the system closes the other end, and the guard stops the
// server's processes and removes the folder. A signal handler could not do that after SIGKILL, and
// Linux's parent-death signal would leave the folder behind.
//
// Guards and servers are detached from the terminal, so Ctrl-C reaches only the owner, which can
// still commit what it has in flight.
package sandbox
