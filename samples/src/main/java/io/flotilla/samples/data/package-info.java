/** Readers of data sets, and the dealing of examples into batches. */
@NullMarked
package io.flotilla.samples.data;

import org.jspecify.annotations.NullMarked;
