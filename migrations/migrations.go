// Package migrations holds the SQL that creates and upgrades the schema enrichd in the warehouse.
// A pipeline applies it when it starts.
//
// A file that has been released never changes: a later release adds another.
package migrations

import "embed"

// FS has the files, in goose's format and numbered from 1 without gaps.
//
//go:embed *.sql
var FS embed.FS
