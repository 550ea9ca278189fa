/** Which values of a variable a round takes: all, one fragment, or some rows. */
@NullMarked
package io.flotilla.internal.part;

import org.jspecify.annotations.NullMarked;
