// Package examples embeds the example requests that the portal offers.
package examples

import "embed"

// UseCases is the folder use-cases. It has a request for each use case, and the files that those requests read.
//
//go:embed use-cases
var UseCases embed.FS
