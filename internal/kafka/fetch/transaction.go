package fetch

// OpenTransaction reports whether the latest reply showed records after End, which a producer's open transaction
// holds back. Any goroutine may call it.
func (f *Feed) OpenTransaction() bool {
	f.reader.mu.Lock()
	defer f.reader.mu.Unlock()
	end, known := f.End()
	return known && f.logEnd.offset > end
}
