h = [0.8+0.1i, 0.3-0.5i, -0.1+0.2i; 0.5, 0.25i, 0];
s.site = "lab";
s.inner.h = h;
notes = {"first", 2};
cube = cat(3, 2 * h, h);
save_header_format_string("# Created by Octave");
save -text text.mat notes s h cube
save -v6 v6.mat notes s h cube
save -v7 v7.mat notes s h cube
