/** Finds out what each variable is for, and which handles are the same variable. */
@NullMarked
package io.flotilla.internal.roles;

import org.jspecify.annotations.NullMarked;
