package script

import "github.com/execplan/execplan/internal/base/fault"

// A Sandbox writes a request to a worker's standard input, and reads one response from its standard output. Both are
// encoded with gob, which matches fields by name. Do not rename the fields here or in Code: if the program's file is
// upgraded while a planner runs, the old planner starts workers of the new version.

// workerEnvVar is the environment variable that makes the program run as a worker.
const workerEnvVar = "EXECPLAN_SCRIPT_WORKER"

// request asks a worker to convert a table, if Form is set, and otherwise to run Code.
type request struct {
	Code Code
	// Variables maps the names in Code.Reads to their values. It is a Value in JSON.
	Variables []byte
	// Tables holds the content of each table in Variables, by hash.
	Tables map[string][]byte

	// Data is the VOTable document to convert. The field Which is the selector of one table, as in votable.Read.
	Data  []byte
	Which string
	// Form is the format in which to write the table. It is one of votable.Forms.
	Form string
}

// response is a worker's answer to one request.
type response struct {
	// Changed maps the names of the variables that have changed to their new values. It is a Value in JSON.
	// The value of an expression, or a converted table, is under resultVariable.
	Changed []byte
	// Tables holds the content of each new table in Changed, by hash.
	Tables  map[string][]byte
	Printed string
	// Overflow says that the service which made a converted table has left out some of its rows.
	Overflow bool
	// Failure is set if the user's code or table has caused an error.
	Failure *fault.Issue
}
