/** What is done to values on their way into a round and back. */
@NullMarked
package io.flotilla.internal.transform;

import org.jspecify.annotations.NullMarked;
