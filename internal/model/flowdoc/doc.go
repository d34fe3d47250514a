// Package flowdoc holds the API's documents about work that spans several jobs: pipes, stages and workflows.
//
// A pipe copies files, called chunks, from one VOSpace to another. Whoever writes a chunk then announces it:
// they tell the pipe that the file is ready to be copied. A stage runs a job for each chunk of one pipe, and feeds
// the results into a second pipe. A workflow is a program whose steps are jobs and transfers.
//
// The packages under flow do this work. This package only says what the server and its clients send to each other.
package flowdoc
