/** When a round is due, and when its result is applied. */
@NullMarked
package io.flotilla.internal.schedule;

import org.jspecify.annotations.NullMarked;
