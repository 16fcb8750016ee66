package main

import (
	"testing"

	"github.com/enrichd/enrichd/internal/checks/promises"
)

func TestPromisedCommands(t *testing.T) {
	promises.Check(t, "commands.txt", promises.Commands(new(app).rootCommand()))
}
