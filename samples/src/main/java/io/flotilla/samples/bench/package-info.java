/** Benchmarks. Each gives its figures beside a peer's or a baseline's from the same run. */
@NullMarked
package io.flotilla.samples.bench;

import org.jspecify.annotations.NullMarked;
