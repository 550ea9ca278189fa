/** The options of a job by name, and the one table of which go together. */
@NullMarked
package io.flotilla.internal.option;

import org.jspecify.annotations.NullMarked;
