//! Searches of sorted arrays that cost the logarithm of the distance moved.

/// The first index at or after `from` where `before` is false.
#[inline]
pub fn gallop<T>(items: &[T], from: usize, before: impl Fn(&T) -> bool) -> usize {
    const LINEAR: usize = 4;
    // Counting the near items has no branch to mispredict, where stopping at the first has.
    let Some(near) = items.get(from..).and_then(<[T]>::first_chunk::<LINEAR>) else {
        return from + items.iter().skip(from).take_while(|item| before(item)).count();
    };
    let passed = near.iter().map(|item| usize::from(before(item))).sum::<usize>();
    if passed < LINEAR {
        return from + passed;
    }
    let mut low = from + LINEAR;
    let mut stride = LINEAR;
    while items.get(low + stride).is_some_and(&before) {
        low += stride + 1;
        stride *= 2;
    }
    low + items[low..items.len().min(low + stride)].partition_point(before)
}

/// Like `gallop`, where the distance is short or often the same. A branch that is guessed right
/// costs less than a count that the next search has to wait for.
#[inline]
pub fn run_end<T>(items: &[T], from: usize, before: impl Fn(&T) -> bool) -> usize {
    const SHORT: usize = 32;
    let passed = items[from..].iter().take(SHORT).take_while(|item| before(item)).count();
    if passed < SHORT { from + passed } else { gallop(items, from + SHORT, before) }
}

/// Like `partition_point`, and quick when the answer is at or just after `hint`.
#[inline]
pub fn seek<T>(items: &[T], hint: usize, before: impl Fn(&T) -> bool) -> usize {
    let hint = hint.min(items.len());
    match items[..hint].last() {
        Some(last) if !before(last) => items[..hint].partition_point(before),
        _ => gallop(items, hint, before),
    }
}

/// Whether two lists are so close in length that stepping through both beats skipping ahead.
#[inline]
pub fn are_comparable(one: usize, two: usize) -> bool {
    one.max(two) <= 4 * one.min(two)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_hint_finds_the_same_place() {
        let items: Vec<usize> = (0..70).collect();
        for (hint, wanted) in (0..72).flat_map(|hint| (0..72).map(move |wanted| (hint, wanted))) {
            assert_eq!(super::seek(&items, hint, |&item| item < wanted), wanted.min(70));
        }
    }
}
