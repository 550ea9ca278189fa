/** Deals examples out to the workers, and keeps a job's place in them. */
@NullMarked
package io.flotilla.internal.data;

import org.jspecify.annotations.NullMarked;
