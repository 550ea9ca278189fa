/** The files of job-wide checkpoints. docs/using.md gives their layout. */
@NullMarked
package io.flotilla.internal.checkpoint;

import org.jspecify.annotations.NullMarked;
