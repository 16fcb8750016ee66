// Package costmodel predicts how fast a pipeline of Optimised X-HYBRIDJOINs runs with given settings, and
// finds the best settings. It is arithmetic only: measurements go in, and equal input gives equal output.
//
// A prediction takes three steps.
//
//  1. The flow: how many tuples one probe serves, from H_R (w_N) and from H_S (w_S). The paper derives both
//     from Zipf's law, which is the guess here until a Sampler has seen the stream. After that they follow
//     from how soon keys come again (Reuse) and where in the table they lie (Lookup.Spread), for any distribution.
//  2. The cost of that iteration: the paper's equation 2, with measured coefficients.
//  3. The rate. The paper has one thread, so its rate is tuples over cost (equation 3). Here stages overlap,
//     so that holds for each resource apart: the processors, the join's goroutine, the connections to the
//     master, H_S (in which hits wait too, behind the misses of their batch), and the other stages. The
//     rate is a smooth minimum of those bounds, because queues form before any resource is fully used.
//
// The simpler design, trying settings on live traffic, costs throughput for every trial and cannot tell a
// better setting from a quieter moment.
//
// Times are in seconds, and rates in a second.
package costmodel
