/** {@code flotilla bench all}, which runs the other benchmarks and writes docs/benchmarks.md. */
@NullMarked
package io.flotilla.samples.bench.page;

import org.jspecify.annotations.NullMarked;
