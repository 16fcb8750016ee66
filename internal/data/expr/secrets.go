package expr

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
)

// Errors quote values and tokens, and an expression's text names a join's key and is stored with its checkpoint.
// This file keeps the secret of hmacSha256 out of all of them.

const hmacFunction = "hmacSha256"

var errSecret = errors.New("the secret of hmacSha256 cannot be computed; the cause is left out, since it may show it")

// A visitor is called for each node of a tree, after its children.
type visitor func(ast.Node)

func (v visitor) Visit(node *ast.Node) { v(*node) }

// secretsOf returns the nodes that give secrets: the arguments, and the values of the variables that those use.
func secretsOf(root ast.Node) (secrets []ast.Node) {
	var variables []*ast.VariableDeclaratorNode
	ast.Walk(&root, visitor(func(node ast.Node) {
		if name, args := called(node); name == hmacFunction && len(args) > 1 {
			secrets = append(secrets, args[1:]...)
		}
		if variable, ok := node.(*ast.VariableDeclaratorNode); ok {
			variables = append(variables, variable)
		}
	}))
	for i := 0; i < len(secrets); i++ {
		secret := secrets[i]
		ast.Walk(&secret, visitor(func(node ast.Node) {
			name, isName := node.(*ast.IdentifierNode)
			for _, variable := range variables {
				if isName && variable.Name == name.Value && !slices.Contains(secrets, variable.Value) {
					secrets = append(secrets, variable.Value)
				}
			}
		}))
	}
	return secrets
}

// secret compiles a node whose errors must not say more than that it has one.
func (c *compiler) secret(node ast.Node) eval {
	earlier := c.err
	e := c.node(node)
	if c.err != earlier {
		c.err.Message = `the secret of hmacSha256 is not a valid expression; put it in quotes, as in "${SECRET}"`
	}
	return func(row []val) (val, error) {
		v, err := e(row)
		if err != nil && !errors.Is(err, errTooMuchWork) {
			return val{}, errSecret
		}
		return v, err
	}
}

// Redacted returns an expression for display: without its secrets, if it has any.
func Redacted(source string) string {
	if !strings.Contains(source, hmacFunction) {
		return source
	}
	tree, err := parser.Parse(source)
	if err != nil {
		return hmacFunction + "(...)"
	}
	secrets := secretsOf(tree.Node)
	if secrets == nil {
		return source
	}
	ast.Walk(&tree.Node, redactor(secrets))
	return tree.Node.String()
}

// A redactor replaces the given nodes.
type redactor []ast.Node

func (r redactor) Visit(node *ast.Node) {
	if slices.Contains(r, *node) {
		*node = &ast.IdentifierNode{Value: "..."}
	}
}

// Fingerprint returns an expression for storing, which differs where the expression does. It is the expression itself,
// unless that has a secret. Then it is Redacted with a digest that is slow to compute, and so to guess a secret by.
func Fingerprint(source string) string {
	redacted := Redacted(source)
	if redacted == source {
		return source
	}
	const rounds, size = 20_000, 16
	digest, _ := pbkdf2.Key(sha256.New, source, []byte("enrichd expression"), rounds, size) // these sizes are valid
	return fmt.Sprintf("%s #%x", redacted, digest)
}
