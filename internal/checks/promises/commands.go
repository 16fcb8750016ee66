package promises

import (
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Commands describes a command and all below it. Each has the flags that it inherits beside its own, since it is the
// same to a user where a flag is declared.
func Commands(root *cobra.Command) Surface {
	// Cobra adds these only when it executes a command.
	root.InitDefaultHelpCmd()
	root.InitDefaultVersionFlag()

	s := Surface{}
	s.addCommand(root)
	return s
}

func (s Surface) addCommand(cmd *cobra.Command) {
	command := cmd.CommandPath()
	s.add(command)
	for _, alias := range cmd.Aliases {
		s.add(command, "alias "+alias)
	}

	addFlag := func(flag *pflag.Flag) {
		item := command + " --" + flag.Name
		s.add(item, "type "+flag.Value.Type(), "default "+strconv.Quote(flag.DefValue))
		if flag.Shorthand != "" {
			s.add(item, "shorthand -"+flag.Shorthand)
		}
		if flag.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			s.add(command, "requires --"+flag.Name)
		}
	}
	cmd.InitDefaultHelpFlag()
	cmd.LocalFlags().VisitAll(addFlag)
	cmd.InheritedFlags().VisitAll(addFlag)

	for _, sub := range cmd.Commands() {
		s.addCommand(sub)
	}
}
