/** Trains a sample network: the loop, its options, and what it shows and writes. */
@NullMarked
package io.flotilla.samples.train;

import org.jspecify.annotations.NullMarked;
