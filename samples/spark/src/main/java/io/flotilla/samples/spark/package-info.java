/** Training inside a Spark barrier stage, with one worker for each partition. */
@NullMarked
package io.flotilla.samples.spark;

import org.jspecify.annotations.NullMarked;
