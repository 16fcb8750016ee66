package hybridjoin

import "hash/maphash"

// A keyHash is computed once for a tuple, and serves H_R and H_S.
type keyHash uint32

var seed = maphash.MakeSeed()

func hashOf(key string) keyHash { return keyHash(maphash.String(seed, key)) }

// slots is a hash table with linear probing, from a key's hash to a number that is not 0. It holds no keys, so its
// user checks each candidate. Beside a Go map it is a quarter of the size, has no pointers, and can be prefetched.
type slots struct {
	words []uint64 // the upper bits of a hash, and a number
	count int
}

const (
	numberBits = 38
	numberMask = 1<<numberBits - 1
	// slotBytes is an entry's share of the table, which is between a half and three quarters full.
	slotBytes = 13
)

func (h keyHash) word() uint64 { return uint64(h) << 32 &^ numberMask }

// home returns the place where a search for a word starts: its hash, scaled to the length of the table.
func (s *slots) home(word uint64) int {
	return int(word >> numberBits * uint64(len(s.words)) >> (64 - numberBits))
}

func (s *slots) after(at int) int {
	at++
	if at == len(s.words) {
		return 0
	}
	return at
}

func (s *slots) bytes() int64 { return 8 * int64(len(s.words)) }

// first returns the first number that may be a key's, and its place. The number is 0 if there is none.
func (s *slots) first(hash keyHash) (number uint64, at int) {
	if s.count == 0 {
		return 0, 0
	}
	return s.scan(hash.word(), s.home(hash.word()))
}

// next is like first, for the candidates after a place.
func (s *slots) next(hash keyHash, at int) (uint64, int) { return s.scan(hash.word(), s.after(at)) }

func (s *slots) scan(word uint64, at int) (uint64, int) {
	for s.words[at] != 0 && s.words[at]&^numberMask != word {
		at = s.after(at)
	}
	return s.words[at] & numberMask, at
}

// touch reads the place where a search for a hash starts.
func (s *slots) touch(hash keyHash) uint64 {
	if s.count == 0 {
		return 0
	}
	return s.words[s.home(hash.word())]
}

func (s *slots) set(at int, number uint64) { s.words[at] = s.words[at]&^numberMask | number }

func (s *slots) insert(hash keyHash, number uint64) {
	s.count++
	if 4*s.count > 3*len(s.words) {
		s.rebuild()
	}
	s.place(hash.word() | number)
}

func (s *slots) place(word uint64) {
	at := s.home(word)
	for s.words[at] != 0 {
		at = s.after(at)
	}
	s.words[at] = word
}

// rebuild makes the table half full.
func (s *slots) rebuild() {
	old := s.words
	s.words = make([]uint64, 2*s.count+8)
	for _, word := range old {
		if word != 0 {
			s.place(word)
		}
	}
}

// remove empties a place, and closes the gap with the words whose search would pass it.
func (s *slots) remove(gap int) {
	for at := s.after(gap); s.words[at] != 0; at = s.after(at) {
		// A word must stay if its home lies after the gap, up to the word's own place: its search never sees the gap.
		home := s.home(s.words[at])
		stays := gap < home && home <= at
		if at < gap { // that stretch wraps around the end of the table
			stays = gap < home || home <= at
		}
		if !stays {
			s.words[gap] = s.words[at]
			gap = at
		}
	}
	s.words[gap] = 0
	s.count--
}
