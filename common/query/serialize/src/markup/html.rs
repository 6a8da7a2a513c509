//! What the HTML and XHTML methods know of HTML's elements and attributes. Names are in lower case.

use std::fmt::Write;

use unicode_normalization::UnicodeNormalization;

pub const XHTML: &str = "http://www.w3.org/1999/xhtml";
const SVG: &str = "http://www.w3.org/2000/svg";
const MATHML: &str = "http://www.w3.org/1998/Math/MathML";

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|listed| listed == name)
}

/// HTML5 writes the elements of these namespaces with no prefix.
pub fn is_built_in(uri: &str) -> bool {
    matches!(uri, XHTML | SVG | MATHML)
}

/// Whether the element has no end tag.
pub fn is_void(name: &str, is_html5: bool) -> bool {
    is_among("area base br col embed hr img input link meta param", name)
        || is_among(
            if is_html5 { "keygen source track wbr" } else { "basefont frame isindex" },
            name,
        )
}

/// Whether space beside the element would show.
pub fn is_inline(name: &str) -> bool {
    const INLINE: &str = "a abbr acronym applet area audio b basefont bdi bdo big br button canvas \
        cite code data datalist del dfn em embed font i iframe img input ins kbd keygen label map \
        mark math meter noscript object output picture progress q ruby s samp script select slot \
        small span strike strong sub sup svg template textarea time tt u var video wbr";
    is_among(INLINE, name)
}

/// Whether space inside the element matters.
pub fn is_formatted(name: &str) -> bool {
    is_among("pre script style textarea title", name)
}

/// Whether the element's content is not escaped.
pub fn is_raw(name: &str) -> bool {
    is_among("script style", name)
}

/// Whether the attribute is written without a value, if that is its name.
pub fn is_boolean(attribute: &str) -> bool {
    const BOOLEAN: &str = "allowfullscreen async autofocus autoplay checked compact controls \
        declare default defer disabled formnovalidate hidden inert ismap itemscope loop multiple \
        muted nohref nomodule noresize noshade novalidate nowrap open playsinline readonly \
        required reversed scoped seamless selected typemustmatch";
    is_among(BOOLEAN, attribute)
}

/// Whether the attribute's value is a URI.
pub fn is_uri(element: &str, attribute: &str) -> bool {
    let elements = match attribute {
        "action" => "form",
        "archive" | "classid" | "data" => "object",
        "background" => "body",
        "cite" => "blockquote del ins q",
        "codebase" => "applet object",
        "datasrc" => "button div input object select span table textarea",
        "for" => "script",
        "formaction" => "button input",
        "href" => "a area base link",
        "icon" => "command",
        "longdesc" => "frame iframe img",
        "manifest" => "html",
        "name" => "a",
        "poster" => "video",
        "profile" => "head",
        "src" => "audio embed frame iframe img input script source track video",
        "usemap" => "img input object",
        _ => return false,
    };
    is_among(elements, element)
}

/// As `fn:escape-html-uri` does, after normalization.
pub fn escape_uri(uri: &str) -> String {
    let mut escaped = String::new();
    for byte in uri.nfc().collect::<String>().bytes() {
        let _ = match byte {
            b' '..=b'~' => escaped.write_char(byte.into()),
            _ => write!(escaped, "%{byte:02X}"),
        };
    }
    escaped
}
