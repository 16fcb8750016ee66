package multijoin

// A binary heap on a slice. container/heap would allocate for each element.

func heapPush[T any](h []T, x T, less func(a, b *T) bool) []T {
	h = append(h, x)
	for i := len(h) - 1; i > 0 && less(&h[i], &h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	return h
}

// heapPop removes the first element.
func heapPop[T any](h []T, less func(a, b *T) bool) []T {
	last := len(h) - 1
	if last == 0 {
		return nil
	}
	h[0] = h[last]
	clear(h[last:])
	heapFix(h[:last], less)
	return h[:last]
}

// heapFix moves the first element, which has grown, to its place.
func heapFix[T any](h []T, less func(a, b *T) bool) {
	i := 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && less(&h[child+1], &h[child]) {
			child++
		}
		if !less(&h[child], &h[i]) {
			return
		}
		h[i], h[child] = h[child], h[i]
		i = child
	}
}
