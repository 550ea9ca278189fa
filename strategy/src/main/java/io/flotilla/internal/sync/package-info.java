/** Makes workers equal outside rounds: at the first step, for a newcomer, and in synchronize. */
@NullMarked
package io.flotilla.internal.sync;

import org.jspecify.annotations.NullMarked;
